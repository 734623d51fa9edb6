id: harqcomb_qr_combiner
label: QR Combiner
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
-   domain: message
    id: verdict

outputs:
-   domain: message
    id: out

asserts:
- ${ settings.cancel not in ('cihic', 'soft') and settings.combiner != 'stacked' and not settings.adapt }
- ${ settings.ack_groups == 1 and not settings.second_chance }
- ${ settings.retransmit != 'linear-feedback' and settings.precoding == 'none' }
- ${ settings.combiner in ('none', 'llr') or set(settings.rearrange) <= set(['ssa', 'ssc']) }
- ${ settings.combiner == 'qr' }

templates:
    imports: from gnuradio import harqcomb
    make: harqcomb.QrCombiner(${settings})
    callbacks:
    - set_settings(${settings})

documentation: >-
    Combines the rounds of each packet into one triangular system, whose size does not grow with
    the round (Yamamoto et al., "Recursive QR packet combining for uplink single-carrier
    multi-user MIMO HARQ using near ML detection"). An `observation` comes in, and a `belief`
    with R and z goes out. It suits the search detectors, such as qrm.


    verdict: from the decoder. A frame waits for the verdict on the last frame of its process,
    so results do not depend on timing.


    Settings: the ID of a HARQ Settings block. It needs combiner = qr.

file_format: 1
