id: harqcomb_pdu_decoder
label: PDU Decoder
category: '[HARQ Combining]'
flags: [python]

parameters:
-   id: code
    label: Code
    dtype: string
    default: wimax:2304:1/2
    options: ['wimax:576:1/2', 'wimax:2304:1/2', 'wimax:2304:5/6', 'nr:1024', 'umts:768', 'ctc:480']
-   id: coded_bits
    label: Sent a Round (bits)
    dtype: raw
    default: None
    hide: part
-   id: retransmit
    label: Retransmit
    dtype: enum
    default: chase
    options: [chase, ir, full-ir]
-   id: rounds
    label: Rounds
    dtype: int
    default: '4'
    hide: part
-   id: iterations
    label: Iterations
    dtype: int
    default: '20'
    hide: part
-   id: combine
    label: Combine LLRs
    dtype: enum
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']

inputs:
-   domain: message
    id: in

outputs:
-   domain: message
    id: out

templates:
    imports: from gnuradio import harqcomb
    make: harqcomb.PduDecoder(${code}, coded_bits=${coded_bits}, retransmit='${retransmit}', rounds=${rounds}, iterations=${iterations}, combine=${combine})
    callbacks:
    - harqcomb.companion.fixed(self.${id}, 'code', ${code})
    - harqcomb.companion.fixed(self.${id}, 'coded_bits', ${coded_bits})
    - harqcomb.companion.fixed(self.${id}, 'rounds', ${rounds})
    - harqcomb.companion.fixed(self.${id}, 'iterations', ${iterations})

documentation: >-
    An LDPC or turbo decoder for any modem. An f32 PDU with the LLRs of any number of codewords comes
    in, where positive means 0. The messages go out, one bit a byte. The metadata's round, by
    default 1, says which bits were sent.


    Combine LLRs: add those of the earlier rounds with the same packet in their metadata. Leave it
    off behind a PDU Combiner, whose LLRs count them already.

file_format: 1
