id: turboeq_mlp_rule

label: MLP Rule

category: '[Turbo Equalizer]/Definitions/Training Rules'

flags: [show_id, python]

parameters:
- id: hidden
  label: Hidden units
  dtype: int
  default: '32'
- id: epochs
  label: Pretraining epochs
  dtype: int
  default: '60'
  hide: part
- id: step
  label: Step size
  dtype: real
  default: 1e-4
  hide: part

value: ${ turboeq.MlpRule(hidden, epochs, step) }

asserts:
- ${ hidden > 0 }
- ${ epochs > 0 }
- ${ step >= 0 }

templates:
  imports: from gnuradio import turboeq
  var_make: self.${id} = ${id} = turboeq.MlpRule(${hidden}, ${epochs}, ${step})
  callbacks:
  - |-
    ## GRC overlooks the variable in link.code, but finds it in (link).code.
    <% import re; seen = lambda text: re.sub(r'''("[^"]*"|'[^']*')|(?<![\w.])([A-Za-z_]\w*)(?=\.)''', lambda m: m[1] or f"({m[2]})", text) %>\
    self.set_${id}(turboeq.MlpRule(${seen(hidden)}, ${seen(epochs)}, ${seen(step)}))

documentation: |
  Learns a nonlinear channel with a perceptron. For a Turbo Receiver with an RBF or Volterra
  MAP equalizer, and known bits for about 16,000 symbols.

file_format: 1
