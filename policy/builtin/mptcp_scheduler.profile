{
  "uid": "mptcp_scheduler",
  "description": "Offer MPTCP to a request that names one of its schedulers. The empty alternative keeps TCP.",
  "priority": 1,
  "match": {
    "transport": {"value": "reliable"},
    "mptcp_scheduler": {"value": null}
  },
  "properties": [[
    {"transport": {"value": "MPTCP", "precedence": 1, "score": 1}},
    {}
  ]]
}
