id: harqcomb_mimo_detector
label: MIMO Detector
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
    optional: true

outputs:
-   domain: message
    id: out

asserts:
- ${ settings.cancel not in ('cihic', 'soft') and settings.combiner != 'stacked' and not settings.adapt }
- ${ settings.ack_groups == 1 and not settings.second_chance }
- ${ settings.retransmit != 'linear-feedback' and settings.precoding == 'none' }
- ${ settings.combiner in ('none', 'llr') or set(settings.rearrange) <= set(['ssa', 'ssc']) }

templates:
    imports: from gnuradio import harqcomb
    make: harqcomb.MimoDetector(${settings})
    callbacks:
    - set_settings(${settings})

documentation: >-
    Gives the LLRs of a frame's bits, as a PDU of kind `llrs`. It takes a combiner's `belief`
    or, with combiner = llr or none, the demodulator's `observation`. In that case it does the
    cancelling and refining itself, for which `verdict` must come from the decoder.


    Settings: the ID of a HARQ Settings block.

file_format: 1
