id: harqcomb_feedback_source
label: Feedback Source
category: '[HARQ Combining]'
flags: [python]

parameters:
-   id: address
    label: Address
    dtype: string
    default: tcp://127.0.0.1:5556

outputs:
-   domain: message
    id: out

templates:
    imports: from gnuradio import harqcomb
    make: harqcomb.FeedbackSource(${address})

documentation: >-
    The sender's end of the feedback path. It binds a ZeroMQ socket, and passes on each sound
    feedback message. It ends when the HARQ Transmitter that it feeds has.


    Address: tcp://127.0.0.1:PORT or ipc://PATH. An address that another host could reach is
    refused.

file_format: 1
