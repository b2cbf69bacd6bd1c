{
  "uid": "quic_streams",
  "description": "Offer QUIC to a request with TLS for multistreaming. The empty alternative keeps the other transports.",
  "priority": 1,
  "match": {
    "transport": {"value": "reliable"},
    "role": {"value": "dial"},
    "multistreaming": {"value": true},
    "security": {"value": true}
  },
  "properties": [[
    {"transport": {"value": "QUIC", "precedence": 1, "score": 1}},
    {}
  ]]
}
