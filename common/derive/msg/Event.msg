uint64 count   # frames lost, parts of an input skipped, or a trigger's priority
string kind    # loss, link_down, link_up and so on
string source  # empty if the event concerns the whole recorder
string stage   # of a loss: driver, socket, queue or storage
string text
