id: harqcomb_feedback_sink
label: Feedback Sink
category: '[HARQ Combining]'
flags: [python]

parameters:
-   id: address
    label: Address
    dtype: string
    default: tcp://127.0.0.1:5556

inputs:
-   domain: message
    id: in

templates:
    imports: from gnuradio import harqcomb
    make: harqcomb.FeedbackSink(${address})

documentation: >-
    The receiver's end of the feedback path. It connects to a Feedback Source over ZeroMQ, and
    either may start first. It never waits: with 1024 messages queued, it drops the next.


    Address: tcp://127.0.0.1:PORT or ipc://PATH. An address that another host could reach is
    refused.

file_format: 1
