# The SDK's own protocol. The input is the whole checkout so that the file gets a
# name that no program which links the SDK will register too.
version: v2
inputs:
  - directory: .
    paths: [internal/session/wire]
plugins:
  - local: [go, run, -modfile=tools/go.mod, google.golang.org/protobuf/cmd/protoc-gen-go]
    out: .
    opt: paths=source_relative
