id: harqcomb_nr_receiver
label: NR Receiver
category: '[HARQ Combining]'
flags: [python]

parameters:
-   id: carrier
    label: Carrier
    dtype: raw
    default: carrier
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
-   id: first_slot
    label: First slot
    dtype: int
    default: '0'
    hide: part
-   id: combiner
    label: Combiner
    dtype: enum
    default: kalman
    options: [kalman, qr, llr, none]
-   id: detector
    label: Detector
    dtype: enum
    default: lmmse
    options: [lmmse, zf, ep, ml, qrm, qrmc, mcmc]

inputs:
-   domain: stream
    label: in
    dtype: complex
    multiplicity: ${ antennas }
-   domain: message
    id: grants

outputs:
-   domain: message
    id: pdus
    optional: true
-   domain: message
    id: measurements
    optional: true

templates:
    imports: from gnuradio import harqcomb
    make: harqcomb.NrReceiver(${carrier}, ${antennas}, first_slot=${first_slot}, combiner='${combiner}', detector='${detector}')
    callbacks:
    - harqcomb.companion.fixed(self.${id}, 'carrier', ${carrier})
    - harqcomb.companion.fixed(self.${id}, 'antennas', ${antennas})
    - harqcomb.companion.fixed(self.${id}, 'first_slot', ${first_slot})

documentation: >-
    Decodes the PUSCH or PDSCH of 5G NR, from samples that start with a slot.


    Carrier: an nr.Carrier, after "from harqcomb import nr". First slot: the number in its frame of
    the stream's first slot.


    grants: a dictionary with the keys of a grant and index, which counts slots from the start of
    the stream; or a list of those of one slot.


    pdus: each transport block that passes, once. measurements: the result of every grant.

file_format: 1
