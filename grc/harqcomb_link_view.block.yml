id: harqcomb_link_view
label: QT GUI HARQ Link View
category: '[HARQ Combining]'
flags: [python]

parameters:
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   domain: message
    id: in

templates:
    imports: from gnuradio import harqcomb
    make: |-
        harqcomb.LinkView()
        ${gui_hint() % ('self.%s.widget' % id)}

documentation: >-
    The window of loopback --gui: the symbols after each round, the channel, the goodput, the rounds
    that packets take, and a diagnosis.


    in: from the port view of a HARQ Receiver, which its Display Ports show.

file_format: 1
