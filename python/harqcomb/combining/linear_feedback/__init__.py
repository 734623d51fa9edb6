"""The mathematics of Agrawal, Chance, Love and Balakrishnan, "Using Channel Output Feedback to
Increase Throughput in Hybrid-ARQ".

Their recursion (10) is kept in the form of eq. (8): a retransmission is x = W (s - a), where s are
the packet's symbols, a is the receiver's estimate of them as fed back, and W gives the error unit
power. The receiver knows W and a, so `y + H W a = (H W) s + n` is an ordinary observation of s.

Arrays have the vectors on their last axis, padded to whole tiles: that length is called `width`.
"""
