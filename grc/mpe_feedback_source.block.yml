id: mpe_feedback_source
label: MPE Feedback Source
category: '[MPE]/Link'
flags: [python]

parameters:
- id: address
  label: Address
  dtype: string
  default: tcp://127.0.0.1:5555

outputs:
- domain: message
  id: out

templates:
  imports: from gnuradio import mpe
  make: mpe.feedback_source(address=${address})

documentation: |-
  Takes the receivers' messages from a ZeroMQ socket, as a ZMQ SUB Message Source that binds would.
  A damaged message is logged and dropped, where it would deafen or abort the stock block.

  Input:
      Each receiver's ZMQ PUB Message Sink connects to the address.

  Output:
      out: For the Channel Collector's estimate, and with retransmission the Transmitter's feedback.

  Parameters:
      Address: What to bind. One that another station holds is refused.

file_format: 1
