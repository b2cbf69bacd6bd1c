# `go generate` runs this from the folder above, with the tools of tools/go.mod.
# Unlike "go tool", "go run" heeds GOFLAGS, and so reuses what is already compiled.
version: v2
inputs:
  - directory: proto
plugins:
  - local: [go, run, -modfile=tools/go.mod, google.golang.org/protobuf/cmd/protoc-gen-go]
    out: proto
    opt: paths=source_relative
  - local: [go, run, -modfile=tools/go.mod, google.golang.org/grpc/cmd/protoc-gen-go-grpc]
    out: proto
    opt: paths=source_relative
  - local: [go, run, -modfile=tools/go.mod, github.com/grpc-ecosystem/grpc-gateway/v2/protoc-gen-grpc-gateway]
    out: proto
    opt:
      - paths=source_relative
      - grpc_api_configuration=proto/neat/v1/gateway.yaml
  - local: [go, run, -modfile=tools/go.mod, github.com/grpc-ecosystem/grpc-gateway/v2/protoc-gen-openapiv2]
    out: proto
    strategy: all
    opt:
      - grpc_api_configuration=proto/neat/v1/gateway.yaml
      - openapi_configuration=proto/neat/v1/openapi.yaml
      - allow_merge=true
      - merge_file_name=neat/v1/neat
      - json_names_for_fields=false
