- examples: table
  model: { conditioner: recurrent, width: 8, knots: 3, dropout: 0.1 }
