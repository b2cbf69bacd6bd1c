{
  "uid": "sctp_streams",
  "description": "Offer SCTP to a request for multistreaming. The empty alternative keeps TCP.",
  "priority": 1,
  "match": {
    "transport": {"value": "reliable"},
    "multistreaming": {"value": true}
  },
  "properties": [[
    {"transport": {"value": ["SCTP", "SCTP/UDP"], "precedence": 1, "score": 1}},
    {}
  ]]
}
