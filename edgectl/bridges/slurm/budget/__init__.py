"""A power budget for the whole cluster, held by reserving some of a licence that jobs need."""
