id: harqcomb_llr_combiner
label: LLR Combiner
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
    id: out

asserts:
- ${ settings.cancel not in ('cihic', 'soft') and settings.combiner != 'stacked' and not settings.adapt }
- ${ settings.ack_groups == 1 and not settings.second_chance }
- ${ settings.retransmit != 'linear-feedback' and settings.precoding == 'none' }
- ${ settings.combiner in ('none', 'llr') or set(settings.rearrange) <= set(['ssa', 'ssc']) }

templates:
    imports: from gnuradio import harqcomb
    make: harqcomb.LlrCombiner(${settings})
    callbacks:
    - set_settings(${settings})

documentation: >-
    Puts each LLR at its bit's place in the codeword, and adds those of earlier rounds that a
    symbol-level combiner has not already counted. `llrs` come in, and `codewords` go out. Every
    staged receiver needs it.


    Settings: the ID of a HARQ Settings block.

file_format: 1
