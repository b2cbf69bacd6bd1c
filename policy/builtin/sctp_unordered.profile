{
  "uid": "sctp_unordered",
  "description": "Offer SCTP to a request against ordering. The empty alternative keeps TCP.",
  "priority": 1,
  "match": {
    "transport": {"value": "reliable"},
    "preserve_order": {"value": false}
  },
  "properties": [[
    {"transport": {"value": ["SCTP", "SCTP/UDP"], "precedence": 1, "score": 1}},
    {}
  ]]
}
