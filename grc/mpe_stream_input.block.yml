id: mpe_stream_input
label: MPE Stream Input
category: '[MPE]/Link'
flags: [python]

parameters:
- id: user
  label: User
  dtype: int
  default: 0

inputs:
- label: in
  domain: stream
  dtype: byte
- domain: message
  id: progress

outputs:
- domain: message
  id: packets

asserts:
- ${ 0 <= user <= 254 }

templates:
  imports: from gnuradio import mpe
  make: mpe.stream_input(user=${user})

documentation: |-
  Sends a byte stream to one user, and takes it no faster than it arrives. When the input ends, the
  other end checks the length and a hash. The Transmitter ends after its last stream.

  Input:
      in: The bytes, such as a File Source's.
      progress: From this user's Stream Output. Other feedback on the same path is ignored.

  Output:
      packets: For a Transmitter with Retransmit on.

  Parameters:
      User: The user's id.

file_format: 1
