id: harqcomb_soapy_sink
label: HARQ Soapy Sink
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
-   id: tx_gain
    label: Gain (dB)
    dtype: raw
    default: '()'
-   id: tx_antenna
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
        harqcomb.SoapySink(
            ${settings},
            device=${device},
            frequency=${frequency},
            tx_gain=${tx_gain},
            tx_antenna=${tx_antenna} or (),
            clock_source=${clock_source},
            bursts='${bursts}',
            lead=${lead},
        )
    callbacks:
    - set_settings(${settings})
    - "set_settings(**{'frequency': ${frequency}})"
    - "set_settings(**{'tx_gain': ${tx_gain}})"
    - harqcomb.companion.fixed(self.${id}, 'device', ${device})
    - harqcomb.companion.fixed(self.${id}, 'tx_antenna', ${tx_antenna})
    - harqcomb.companion.fixed(self.${id}, 'clock_source', ${clock_source})
    - harqcomb.companion.fixed(self.${id}, 'lead', ${lead})

documentation: >-
    Sends the bursts of a HARQ Transmitter or OFDM Modulator through a SoapySDR device, such as a
    Pluto, LimeSDR, bladeRF or HackRF. No physical device has been tried.


    Frequency and Gain may change while the flowgraph runs.


    Settings: the ID of a HARQ Settings block. A Pluto or HackRF needs antennas = 1x1.


    Device Arguments: as for SoapySDR. Its module for that driver must be installed.


    Frequency: there is no default, and with 0 the flowgraph does not start.


    Gain: one number, or a list with one for each antenna. () is the lowest.


    Bursts: Untimed ends each burst by a length tag. Continuous sends zeros between bursts. Timed
    goes through UHD, and needs uhd-soapysdr.


    Lead: how far ahead of the radio the host keeps its samples.

file_format: 1
