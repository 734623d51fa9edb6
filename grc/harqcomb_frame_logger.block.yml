id: harqcomb_frame_logger
label: Frame Logger
category: '[HARQ Combining]'
flags: [python]

parameters:
-   id: measurements
    label: Measurements
    dtype: file_save
    default: frames.jsonl
-   id: channel
    label: Channel
    dtype: file_save
    default: ''

inputs:
-   domain: message
    id: measurements
    optional: true
-   domain: message
    id: channel
    optional: true

asserts:
- ${ measurements != channel }

templates:
    imports: from gnuradio import harqcomb
    make: harqcomb.FrameLogger(${measurements}, ${channel})
    callbacks:
    - harqcomb.companion.fixed(self.${id}, 'measurements', ${measurements})
    - harqcomb.companion.fixed(self.${id}, 'channel', ${channel})

documentation: >-
    Logs the ports of the same names of a HARQ Receiver or OFDM Demodulator. Leave a file's name
    empty to keep no such log.


    Measurements: a line of JSON for each frame.


    Channel: a .npy file of (frames, subcarriers, rx, tx).

file_format: 1
