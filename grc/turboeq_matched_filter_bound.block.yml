id: turboeq_matched_filter_bound

label: Matched Filter Bound

category: '[Turbo Equalizer]/Definitions/Training Rules'

flags: [show_id, python]

parameters:
- id: bits
  label: The bits sent
  dtype: raw
  default: '[]'

value: ${ turboeq.MatchedFilterBound(bits) }

templates:
  imports: from gnuradio import turboeq
  var_make: self.${id} = ${id} = turboeq.MatchedFilterBound(${bits})
  callbacks:
  - self.set_${id}(turboeq.MatchedFilterBound(${bits}))

documentation: |
  A reference, given to a Turbo Receiver as its rule: the equalizer's priors are the bits
  that were sent.

file_format: 1
