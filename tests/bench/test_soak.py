from support.commands import command


def test_a_short_soak_meets_faults_and_no_wrong_pdu(capfd):
    ran = command(capfd, "bench", "soak", "--packets", 2000, "--json")
    row = ran.result["rows"]["soak"]
    # In so short a run, the buffers may still be filling.
    assert row["error"] is None or "memory" in row["error"], ran.err
    values = {figure["name"]: figure["value"] for figure in row["figures"]}
    assert values["packets delivered"] >= 2000 and values["faults in the samples"]
    assert row["figures"][0]["details"] == {"wrong_or_out_of_place": 0, "doubled": 0}
    assert values["frames missed"] and values["crc errors"] and values["feedback stale"]
