id: harqcomb_pdu_combiner
label: PDU Combiner
category: '[HARQ Combining]'
flags: [python]

parameters:
-   id: combiner
    label: Combiner
    dtype: enum
    default: kalman
    options: [kalman, qr]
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
    make: harqcomb.PduCombiner('${combiner}', ${antennas})
    callbacks:
    - harqcomb.companion.fixed(self.${id}, 'antennas', ${antennas})

documentation: >-
    A symbol-level HARQ combiner for any modem. It takes the PDUs of a PDU Detector, and gives that
    block all that is known of the symbols. PDUs with the same packet in their metadata are
    combined for as long as their round rises.

file_format: 1
