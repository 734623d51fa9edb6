id: harqcomb_kalman_combiner
label: Kalman Combiner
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
- ${ settings.combiner == 'kalman' }

templates:
    imports: from gnuradio import harqcomb
    make: harqcomb.KalmanCombiner(${settings})
    callbacks:
    - set_settings(${settings})

documentation: >-
    Combines the rounds of each packet symbol by symbol (Park, "Kalman Filtering Based Combining
    for MIMO Systems With Hybrid ARQ"). An `observation` comes in, and a `belief` goes out.


    verdict: from the decoder. A frame waits for the verdict on the last frame of its process,
    so results do not depend on timing.


    Settings: the ID of a HARQ Settings block. It needs combiner = kalman.

file_format: 1
