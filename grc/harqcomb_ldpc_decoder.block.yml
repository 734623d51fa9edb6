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
- ${ settings.cancel not in ('cihic', 'soft') and settings.combiner != 'stacked' and not settings.adapt }
- ${ settings.ack_groups == 1 and not settings.second_chance }
- ${ settings.retransmit != 'linear-feedback' and settings.precoding == 'none' }
- ${ settings.combiner in ('none', 'llr') or set(settings.rearrange) <= set(['ssa', 'ssc']) }
- ${ not settings.code.startswith(('umts', 'ctc')) }

templates:
    imports: from gnuradio import harqcomb
    make: harqcomb.LdpcDecoder(${settings})
    callbacks:
    - set_settings(${settings})

documentation: >-
    Decodes the code blocks of a frame that have yet to pass their CRC. `codewords` come in, and
    `packets` go out.


    verdict: which blocks have passed, for the OFDM Demodulator and the Kalman or QR Combiner.


    Settings: the ID of a HARQ Settings block. It needs an LDPC code.

file_format: 1
