{
  "uid": "sctp_messages",
  "description": "Offer SCTP to a request for message boundaries. The empty alternative keeps TCP.",
  "priority": 1,
  "match": {
    "transport": {"value": "reliable"},
    "preserve_msg_boundaries": {"value": true}
  },
  "properties": [[
    {"transport": {"value": ["SCTP", "SCTP/UDP"], "precedence": 1, "score": 1}},
    {}
  ]]
}
