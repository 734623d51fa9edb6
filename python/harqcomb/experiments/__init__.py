"""The papers' experiments: modules with a `CITATION`, and `run(lab)` to yield claims."""

PAPERS = {
    "kalman": "kalman",
    "refining": "refining",
    "qr": "recursive_qr",
    "qrmc": "qrmc",
    "feedback": "output_feedback",
    "receivers": "receivers",
    "room": "room",
    "nr": "nr",
}
