# What the OpenAPI document says beyond the .proto files and the routes.
openapiOptions:
  file:
    - file: neat/v1/cib_service.proto # the first of those that are merged
      option:
        info:
          title: neatd
          description: Policies, flows and the CIB of the NEAT daemon.
          version: v1
        securityDefinitions:
          security:
            token:
              type: TYPE_API_KEY
              in: IN_HEADER
              name: Authorization
              description: '"Bearer ", then the text of the file `token` in the state folder.'
        security:
          - securityRequirement:
              token: {}
  method:
    - method: neat.v1.PolicyService.GetPolicy
      option:
        produces: [text/plain]
    - method: neat.v1.PolicyService.PutPolicy
      option:
        consumes: [text/plain]
        parameters:
          headers:
            - {name: If-Match, type: STRING, description: The same as if_match.}
            - {name: If-None-Match, type: STRING, description: The same as if_none_match.}
        responses:
          "201":
            description: The file is new.
            schema: {jsonSchema: {ref: .neat.v1.PutPolicyResponse}}
          "400": {description: The name or the text is wrong. The message has the line and the cause.}
          "412": {description: The condition does not hold.}
    - method: neat.v1.PolicyService.CheckPolicy
      option:
        consumes: [text/plain]
    - method: neat.v1.PolicyService.DeletePolicy
      option:
        parameters:
          headers:
            - {name: If-Match, type: STRING, description: The same as if_match.}
        responses:
          "412": {description: The condition does not hold.}
