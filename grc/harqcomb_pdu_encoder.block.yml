id: harqcomb_pdu_encoder
label: PDU Encoder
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

inputs:
-   domain: message
    id: in

outputs:
-   domain: message
    id: out

templates:
    imports: from gnuradio import harqcomb
    make: harqcomb.PduEncoder(${code}, coded_bits=${coded_bits}, retransmit='${retransmit}', rounds=${rounds})
    callbacks:
    - harqcomb.companion.fixed(self.${id}, 'code', ${code})
    - harqcomb.companion.fixed(self.${id}, 'coded_bits', ${coded_bits})
    - harqcomb.companion.fixed(self.${id}, 'rounds', ${rounds})

documentation: >-
    An LDPC or turbo encoder for any modem. A u8 PDU of any number of messages comes in, one bit a
    byte. The bits of the metadata's round, by default 1, go out. It adds no CRC and no scrambling.


    Sent a Round: of each codeword. None is all, or twice the message for nr.

file_format: 1
