id: harqcomb_soapy_source
label: HARQ Soapy Source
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
    default: driver=plutosdr
    options: [driver=plutosdr, driver=lime, driver=bladerf, driver=hackrf]
    option_labels: [driver=plutosdr, driver=lime, driver=bladerf, driver=hackrf]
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
    default: ''
    hide: part
-   id: clock_source
    label: Clock Source
    dtype: string
    default: ''
    hide: part
-   id: bursts
    label: Bursts
    dtype: enum
    default: auto
    options: [auto, timed, untimed, continuous]
    option_labels: [As the driver needs, Timed, Untimed, Continuous]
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
        harqcomb.SoapySource(
            ${settings},
            device=${device},
            frequency=${frequency},
            rx_gain=${rx_gain},
            rx_antenna=${rx_antenna} or (),
            clock_source=${clock_source},
            bursts='${bursts}',
        )
    callbacks:
    - set_settings(${settings})
    - "set_settings(**{'frequency': ${frequency}})"
    - "set_settings(**{'rx_gain': ${rx_gain}})"
    - harqcomb.companion.fixed(self.${id}, 'device', ${device})
    - harqcomb.companion.fixed(self.${id}, 'rx_antenna', ${rx_antenna})
    - harqcomb.companion.fixed(self.${id}, 'clock_source', ${clock_source})

documentation: >-
    Receives through a SoapySDR device, with its AGC off. It tags each loss that the driver
    reports, so that no part of a frame is combined. No physical device has been tried.


    Frequency and Gain may change while the flowgraph runs.


    Settings: the ID of a HARQ Settings block. A Pluto or HackRF needs antennas = 1x1.


    Device Arguments: as for SoapySDR. Its module for that driver must be installed.


    Frequency: there is no default, and with 0 the flowgraph does not start.


    Gain: one number, or a list with one for each antenna. () is the middle of the range.


    Bursts: the same as in a HARQ Soapy Sink on this device. Only Timed makes a difference here.

file_format: 1
