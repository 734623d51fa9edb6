"""The receiver's parts for users' own arrays: batch axis first, and every shape checked."""
