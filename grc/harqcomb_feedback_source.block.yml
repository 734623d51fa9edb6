id: harqcomb_feedback_source
label: Feedback Source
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

outputs:
-   domain: message
    id: out

asserts:
- ${ address.startswith(('tcp://', 'ipc://')) }
- ${ key or insecure == 'True' or address.startswith(('ipc:', 'tcp://127.', 'tcp://localhost:', 'tcp://[::1]')) }

templates:
    imports: from gnuradio import harqcomb
    make: harqcomb.FeedbackSource(${address}, key=${key}, insecure=${insecure})
    callbacks:
    - harqcomb.companion.fixed(self.${id}, 'address', ${address})
    - harqcomb.companion.fixed(self.${id}, 'key', ${key})

documentation: >-
    The sender's end of the feedback path. It binds a ZeroMQ socket, and passes on each sound
    feedback message. It ends when the HARQ Transmitter that it feeds has.


    Address: tcp://127.0.0.1:PORT or ipc://PATH. An address that another host could reach needs
    a Key File, or Without Keys set to Any host.


    Key File: this end's file from `harqcomb keys NAME`. A peer without the other one is ignored.

file_format: 1
