uint64 count   # how many frames were lost, or how many parts of an input skipped
string kind    # loss, link_down, link_up and so on
string source  # empty if the event concerns the whole recorder
string stage   # of a loss: driver, socket, queue or storage
string text
