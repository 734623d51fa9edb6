id: harqcomb_usrp_source
label: HARQ USRP Source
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
-   id: rx_gain
    label: Gain (dB)
    dtype: raw
    default: '()'
-   id: rx_antenna
    label: Antenna
    dtype: string
    default: RX2
    options: [TX/RX, RX2]
    option_labels: [TX/RX, RX2]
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

outputs:
-   domain: stream
    label: out
    dtype: complex
    # Without settings there are as many ports as a link can have, so that Companion drops no wire.
    multiplicity: ${ getattr(settings, 'rx', 4) }

asserts:
- ${ frequency >= 0 }

templates:
    imports: from gnuradio import harqcomb
    make: |-
        harqcomb.UsrpSource(
            ${settings},
            device=${device},
            frequency=${frequency},
            rx_gain=${rx_gain},
            rx_antenna=${rx_antenna},
            subdev=${subdev},
            clock_source='${clock_source}',
            time_source='${time_source}',
            lo_offset=${lo_offset},
            wire_format='${wire_format}',
        )
    callbacks:
    - set_settings(${settings})
    - "set_settings(**{'frequency': ${frequency}})"
    - "set_settings(**{'rx_gain': ${rx_gain}})"
    - harqcomb.companion.fixed(self.${id}, 'device', ${device})
    - harqcomb.companion.fixed(self.${id}, 'rx_antenna', ${rx_antenna})
    - harqcomb.companion.fixed(self.${id}, 'subdev', ${subdev})
    - harqcomb.companion.fixed(self.${id}, 'lo_offset', ${lo_offset})

documentation: >-
    Receives through a USRP, with all antennas started at one instant. It warns of overflows and
    clipping. If the receiver cannot keep up, it sheds samples, and tags the gap so that no part
    of a frame is combined.


    Frequency and Gain may change while the flowgraph runs.


    Settings: the ID of a HARQ Settings block, which has the sample rate.


    Device Arguments: as for UHD, such as type=b200.


    Frequency: there is no default, and with 0 the flowgraph does not start. Nor does it if the
    radio cannot tune there, or does not lock to its references.


    Gain: one number, or a list with one for each antenna. () is the middle of the range.


    Subdevices: such as A:0 B:0.


    Wire Format: bits of I and of Q between the host and the radio. Fewer let a B210 run faster.

file_format: 1
