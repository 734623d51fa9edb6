id: harqcomb_pdu_detector
label: PDU Detector
category: '[HARQ Combining]'
flags: [python]

parameters:
-   id: detector
    label: Detector
    dtype: enum
    default: lmmse
    options: [lmmse, zf, ep, ml, qrm, mcmc, qrmc]
-   id: modulation
    label: Modulation
    dtype: enum
    default: 16qam
    options: [bpsk, qpsk, 16qam, 64qam, 256qam]
-   id: antennas
    label: Antennas (TXxRX)
    dtype: string
    default: 2x2
    options: [1x1, 1x2, 2x2, 2x4, 4x4]

inputs:
-   domain: message
    id: in

outputs:
-   domain: message
    id: out

templates:
    imports: from gnuradio import harqcomb
    make: harqcomb.PduDetector('${detector}', '${modulation}', ${antennas})
    callbacks:
    - harqcomb.companion.fixed(self.${id}, 'antennas', ${antennas})

documentation: >-
    A soft MIMO detector for any modem. A c32 PDU of any number of vectors comes in, as
    (vectors, rx, tx + 1): each row of H, and then that antenna's y. The metadata's noise is the
    variance, by default 1. It also takes the PDUs of a PDU Combiner.


    An f32 PDU of LLRs goes out, as (vectors, tx, bits). Positive means 0.

file_format: 1
