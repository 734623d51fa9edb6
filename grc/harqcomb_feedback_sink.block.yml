id: harqcomb_feedback_sink
label: Feedback Sink
category: '[HARQ Combining]'
flags: [python]

parameters:
-   id: address
    label: Address
    dtype: string
    default: tcp://127.0.0.1:5556
-   id: key
    label: Key File
    dtype: file_open
    default: ''
    hide: ${ 'none' if key else 'part' }
-   id: insecure
    label: Without Keys
    dtype: enum
    default: 'False'
    options: ['False', 'True']
    option_labels: [This host only, Any host (insecure)]
    hide: ${ 'none' if insecure == 'True' else 'part' }

inputs:
-   domain: message
    id: in

asserts:
- ${ address.startswith(('tcp://', 'ipc://')) }
- ${ key or insecure == 'True' or address.startswith(('ipc:', 'tcp://127.', 'tcp://localhost:', 'tcp://[::1]')) }

templates:
    imports: from gnuradio import harqcomb
    make: harqcomb.FeedbackSink(${address}, key=${key}, insecure=${insecure})
    callbacks:
    - harqcomb.companion.fixed(self.${id}, 'address', ${address})
    - harqcomb.companion.fixed(self.${id}, 'key', ${key})

documentation: >-
    The receiver's end of the feedback path. It connects to a Feedback Source over ZeroMQ, and
    either may start first. It never waits: with 1024 messages queued, it drops the next.


    Address: tcp://127.0.0.1:PORT or ipc://PATH. An address that another host could reach needs
    a Key File, or Without Keys set to Any host.


    Key File: this end's file from `harqcomb keys NAME`. A peer without the other one is ignored.

file_format: 1
