id: turboeq_volterra_rule

label: Volterra Fit Rule

category: '[Turbo Equalizer]/Definitions/Training Rules'

flags: [show_id, python]

parameters:
- id: forgetting
  label: Weight of the frame before (0 to 1)
  dtype: real
  default: '0.7'

value: ${ turboeq.VolterraRule(forgetting) }

asserts:
- ${ 0 <= forgetting <= 1 }

templates:
  imports: from gnuradio import turboeq
  var_make: self.${id} = ${id} = turboeq.VolterraRule(${forgetting})
  callbacks:
  - self.set_${id}(turboeq.VolterraRule(${forgetting}))

documentation: |
  Learns a nonlinear channel and its phase by least squares, from about 64 pilots a frame.
  For a Turbo Receiver with an RBF or Volterra MAP equalizer.

file_format: 1
