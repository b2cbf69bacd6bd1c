{
  "uid": "sctp_lifetime",
  "description": "Offer SCTP to a request that gives messages a lifetime. The empty alternative keeps TCP.",
  "priority": 1,
  "match": {
    "transport": {"value": "reliable"},
    "message_lifetime": {"value": null}
  },
  "properties": [[
    {"transport": {"value": ["SCTP", "SCTP/UDP"], "precedence": 1, "score": 1}},
    {}
  ]]
}
