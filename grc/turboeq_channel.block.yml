id: turboeq_channel

label: Any Channel

category: '[Turbo Equalizer]/Channels'

flags: [python]

parameters:
- id: channel
  label: Channel object
  dtype: raw
  default: turboeq.IqImbalance(1, 5)
- id: length_tag_key
  label: 'Length tag (empty: plain stream)'
  dtype: string
  default: '""'
  hide: ${ 'none' if length_tag_key else 'part' }

inputs:
- domain: stream
  dtype: complex

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ isinstance(channel, turboeq.Channel) }

templates:
  imports: from gnuradio import turboeq
  make: turboeq.channel_cc(${channel}, length_tag_key=${length_tag_key})

documentation: |
  Runs any turboeq.Channel: IqImbalance, Amplifier, or your own.

file_format: 1
