id: harqcomb_usrp_sink
label: HARQ USRP Sink
category: '[HARQ Combining]'
flags: [python, throttle]

parameters:
-   id: settings
    label: Settings
    dtype: raw
    default: link
    hide: part
-   id: device
    label: Device Arguments
    dtype: string
    default: ''
-   id: frequency
    label: Frequency (Hz)
    dtype: real
    default: '0'
-   id: tx_gain
    label: Gain (dB)
    dtype: raw
    default: '()'
-   id: tx_antenna
    label: Antenna
    dtype: string
    default: TX/RX
    options: [TX/RX]
    option_labels: [TX/RX]
-   id: subdev
    label: Subdevices
    dtype: string
    default: ''
    hide: part
-   id: clock_source
    label: Clock Source
    dtype: enum
    default: ''
    options: ['', internal, external, gpsdo]
    option_labels: [Default, Internal, External, GPSDO]
    hide: part
-   id: time_source
    label: Time Source
    dtype: enum
    default: ''
    options: ['', internal, external, gpsdo]
    option_labels: [Default, Internal, External, GPSDO]
    hide: part
-   id: lo_offset
    label: LO Offset (Hz)
    dtype: real
    default: '0'
    hide: part
-   id: wire_format
    label: Wire Format
    dtype: enum
    default: sc16
    options: [sc16, sc12, sc8]
    option_labels: [16 bits, 12 bits, 8 bits]
    hide: part
-   id: lead
    label: Lead (s)
    dtype: real
    default: '0.05'

inputs:
-   domain: stream
    label: in
    dtype: complex
    # Without settings there are as many ports as a link can have, so that Companion drops no wire.
    multiplicity: ${ getattr(settings, 'tx', 4) }

asserts:
- ${ frequency >= 0 }
- ${ 0.0001 <= lead <= 2 }

templates:
    imports: from gnuradio import harqcomb
    make: |-
        harqcomb.UsrpSink(
            ${settings},
            device=${device},
            frequency=${frequency},
            tx_gain=${tx_gain},
            tx_antenna=${tx_antenna},
            subdev=${subdev},
            clock_source='${clock_source}',
            time_source='${time_source}',
            lo_offset=${lo_offset},
            wire_format='${wire_format}',
            lead=${lead},
        )
    callbacks:
    - set_settings(${settings})
    - "set_settings(**{'frequency': ${frequency}})"
    - "set_settings(**{'tx_gain': ${tx_gain}})"
    - harqcomb.companion.fixed(self.${id}, 'device', ${device})
    - harqcomb.companion.fixed(self.${id}, 'tx_antenna', ${tx_antenna})
    - harqcomb.companion.fixed(self.${id}, 'subdev', ${subdev})
    - harqcomb.companion.fixed(self.${id}, 'lo_offset', ${lo_offset})
    - harqcomb.companion.fixed(self.${id}, 'lead', ${lead})

documentation: >-
    Sends the bursts of a HARQ Transmitter or OFDM Modulator through a USRP, timed, on all
    antennas at once. It warns of late bursts, underflows and clipping.


    Frequency and Gain may change while the flowgraph runs.


    Settings: the ID of a HARQ Settings block, which has the sample rate and the back-off.


    Device Arguments: as for UHD, such as type=b200.


    Frequency: there is no default, and with 0 the flowgraph does not start. Nor does it if the
    radio cannot tune there, or does not lock to its references.


    Gain: one number, or a list with one for each antenna. () is the lowest.


    Subdevices: such as A:0 B:0.


    Wire Format: bits of I and of Q between the host and the radio. Fewer let a B210 run faster.


    Lead: how long before its time a burst leaves the host. Raise it if bursts are late.

file_format: 1
