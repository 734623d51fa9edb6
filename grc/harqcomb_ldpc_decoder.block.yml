id: harqcomb_ldpc_decoder
label: LDPC Decoder
category: '[HARQ Combining]'
flags: [python]

parameters:
-   id: settings
    label: Settings
    dtype: raw
    default: link
    hide: part

inputs:
-   domain: message
    id: in

outputs:
-   domain: message
    id: verdict
    optional: true
-   domain: message
    id: out
    optional: true

asserts:
- ${ settings.cancel == 'none' and not settings.refine and settings.combiner != 'stacked' }

templates:
    imports: from gnuradio import harqcomb
    make: harqcomb.LdpcDecoder(${settings})

documentation: >-
    Decodes the code blocks of a frame that have yet to pass their CRC. `codewords` come in, and
    `packets` go out.


    verdict: which blocks have passed, for the OFDM Demodulator and the Kalman Combiner.


    Settings: the ID of a HARQ Settings block.

file_format: 1
