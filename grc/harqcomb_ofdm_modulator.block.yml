id: harqcomb_ofdm_modulator
label: OFDM Modulator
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
-   domain: stream
    label: out
    dtype: complex
    # Without settings there are as many ports as a link can have, so that Companion drops no wire.
    multiplicity: ${ getattr(settings, 'tx', 4) }
-   domain: message
    id: sent
    optional: true

templates:
    imports: from gnuradio import harqcomb
    make: harqcomb.OfdmModulator(${settings})
    callbacks:
    - set_settings(${settings})

documentation: >-
    Turns a frame PDU of kind `symbols` into a burst: preamble, header, training, data and
    pilots. Each burst is tagged with tx_sob and tx_eob.


    sent: a PDU as each burst starts. Pace the sender by it, because frames beyond 64 waiting
    are dropped.


    Settings: the ID of a HARQ Settings block.

file_format: 1
