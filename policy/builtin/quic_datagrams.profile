{
  "uid": "quic_datagrams",
  "description": "Offer QUIC to a request with TLS and against reliability. The empty alternative keeps the other transports.",
  "priority": 1,
  "match": {
    "transport": {"value": "reliable"},
    "reliability": {"value": false},
    "security": {"value": true}
  },
  "properties": [[
    {"transport": {"value": "QUIC", "precedence": 1, "score": 1}},
    {}
  ]]
}
