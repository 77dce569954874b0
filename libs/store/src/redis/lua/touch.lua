-- Writes to the slot, since WAIT speaks only for what came before the last write on its own connection.

return redis.call('HINCRBY', meta, 'touches', 1)
