id: turboeq_burst_receiver

label: Burst Receiver

category: '[Turbo Equalizer]/Packets'

flags: [python]

parameters:
- id: link
  label: Link, link file or None
  dtype: raw
  default: None
- id: sps
  label: Samples a symbol
  dtype: real
  default: '4'

inputs:
- domain: stream
  dtype: complex

outputs:
- domain: message
  id: pdus
  optional: true
- domain: message
  id: taps
  optional: true

asserts:
- ${ link is None or isinstance(link, (str, turboeq.Link)) }
- ${ sps >= 2 }

templates:
  imports: from gnuradio import turboeq
  make: turboeq.burst_receiver_c(${link}, ${sps})

documentation: |
  A radio's samples in, at any gain. Each packet whose CRC holds comes out with its
  sequence, position, esn0_db, frequency_offset (cycles a symbol), taps and iterations. taps
  gives the channel as a PDU for a QT GUI Time Sink.

file_format: 1
