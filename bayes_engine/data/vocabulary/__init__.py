"""The one vocabulary of all the readers: the headers of `columns`, and the words for a `status`, for the `reasons` of
removals and for `workscopes`."""
