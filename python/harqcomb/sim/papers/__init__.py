"""The papers' experiments. Each is a module with a `CITATION` and `run(lab)`, which yields claims."""

PAPERS = {
    "kalman": "kalman",
    "refining": "refining",
    "qr": "recursive_qr",
    "qrmc": "qrmc",
}
