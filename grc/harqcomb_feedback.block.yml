id: harqcomb_feedback
label: HARQ Feedback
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
    id: pdus
    optional: true
-   domain: message
    id: feedback
    optional: true
-   domain: message
    id: verdict
    optional: true

asserts:
- ${ settings.cancel not in ('cihic', 'soft') and settings.combiner != 'stacked' and not settings.adapt }
- ${ settings.retransmit != 'linear-feedback' and settings.precoding == 'none' }
- ${ settings.combiner in ('none', 'llr') or set(settings.rearrange) <= set(['ssa', 'ssc']) }

templates:
    imports: from gnuradio import harqcomb
    make: harqcomb.HarqFeedback(${settings})

documentation: >-
    The last stage. It takes the decoder's `packets`.


    pdus: the user's PDUs, in order and once each.


    feedback: for the HARQ Transmitter, directly or through a Feedback Sink.


    verdict: the decoder's verdict again, once the frame is delivered.


    Settings: the ID of a HARQ Settings block.

file_format: 1
