{
  "uid": "mptcp_bulk",
  "description": "Offer MPTCP to an encrypted bulk transfer, which gains from a second path. Only TLS would notice if Linux repeated the first bytes. The empty alternative keeps TCP.",
  "priority": 1,
  "match": {
    "transport": {"value": "reliable"},
    "profile": {"value": "bulk"},
    "security": {"value": true}
  },
  "properties": [[
    {"transport": {"value": "MPTCP", "precedence": 1, "score": 1}, "security": {"value": true, "precedence": 2}},
    {}
  ]]
}
