id: mpe_stream_output
label: MPE Stream Output
category: '[MPE]/Link'
flags: [python]

parameters:
- id: user
  label: User
  dtype: int
  default: 0

inputs:
- domain: message
  id: packets

outputs:
- label: out
  domain: stream
  dtype: byte
- domain: message
  id: progress

asserts:
- ${ 0 <= user <= 254 }

templates:
  imports: from gnuradio import mpe
  make: mpe.stream_output(user=${user})

documentation: |-
  Gives back the bytes of a Stream Input: in order, once each, and with none missing. It ends when
  the stream does, and logs why if the stream was not verified.

  Input:
      packets: From this user's Receiver.

  Output:
      out: The bytes, such as for a File Sink.
      progress: For the Stream Input, directly or along with the estimates.

  Parameters:
      User: The user's id.

file_format: 1
