id: harqcomb_nr_transmitter
label: NR Transmitter
category: '[HARQ Combining]'
flags: [python]

parameters:
-   id: carrier
    label: Carrier
    dtype: raw
    default: carrier
-   id: grant
    label: Grant
    dtype: raw
    default: dict(rnti=17, prbs=24, mcs=12, dmrs_symbols=[2, 11], data_scrambling_id=0, dmrs_scrambling_id=0)
-   id: source
    label: Source
    dtype: raw
    default: "[b'hello'] * 100"
-   id: versions
    label: Versions
    dtype: int_vector
    default: '[0]'

outputs:
-   domain: stream
    label: out
    dtype: complex
    multiplicity: ${ grant.get('layers', 1) }
-   domain: message
    id: grants
    optional: true

templates:
    imports: from gnuradio import harqcomb
    make: harqcomb.NrTransmitter(${carrier}, ${grant}, ${source}, ${versions})
    callbacks:
    - harqcomb.companion.fixed(self.${id}, 'carrier', ${carrier})
    - harqcomb.companion.fixed(self.${id}, 'grant', ${grant})
    - harqcomb.companion.fixed(self.${id}, 'source', ${source})
    - harqcomb.companion.fixed(self.${id}, 'versions', ${versions})

documentation: >-
    Sends transport blocks on the PUSCH or PDSCH of 5G NR, with a stream for each layer.


    Carrier: an nr.Carrier, after "from harqcomb import nr". Grant: a dictionary. Source: bytes for
    each transport block, which zeros fill up. Versions: each block is sent once with each.


    grants: each slot's grant, for an NR Receiver.

file_format: 1
