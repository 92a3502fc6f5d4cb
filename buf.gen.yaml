version: v2
plugins:
  - local: .tools/protoc-gen-go
    out: .
    opt: module=github.com/drover/drover
  - local: .tools/protoc-gen-connect-go
    out: .
    opt: [module=github.com/drover/drover, simple, package_suffix]
