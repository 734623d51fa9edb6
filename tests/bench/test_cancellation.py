from support.commands import command


def test_cancel_is_measured_where_most_packets_pass_and_some_do_not(capfd):
    ran = command(capfd, "bench", "--quick", "--json", "cancel")
    assert ran.status == 0, ran.err
    row = ran.result["rows"]["cancel"]
    clean, _, plain, cancelling = (f["details"]["first_round_error_rate"] for f in row["figures"])
    assert clean < plain < 0.5 and cancelling < plain
    assert [check["target"] for check in row["checks"]] == [1.5, 1.5]
