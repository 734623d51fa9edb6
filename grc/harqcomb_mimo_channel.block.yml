id: harqcomb_mimo_channel
label: MIMO Channel
category: '[HARQ Combining]'
flags: [python]

parameters:
-   id: settings
    label: Settings
    dtype: raw
    default: link
    hide: part

inputs:
-   domain: stream
    label: in
    dtype: complex
    # Without settings there are as many ports as a link can have, so that Companion drops no wire.
    multiplicity: ${ getattr(settings, 'tx', 4) }

outputs:
-   domain: stream
    label: out
    dtype: complex
    # Without settings there are as many ports as a link can have, so that Companion drops no wire.
    multiplicity: ${ getattr(settings, 'rx', 4) }

templates:
    imports: from gnuradio import harqcomb
    make: harqcomb.MimoChannel(${settings})
    callbacks:
    - set_settings(${settings})

documentation: >-
    Emulates MIMO fading or a measured channel, interferers, noise and radio impairments, as the
    Channel tab of the settings describes them. Its time is counted in samples, and it passes no tags.


    Settings: the ID of a HARQ Settings block. Its Channel tab may change while the flowgraph runs.

file_format: 1
