// Runs whole frames through countfree_pixel, one pixel after another, and prints its registers.
//
// stimulus.txt holds the values of SETTING_PORTS, the number of pixels, and for each pixel a line
// "word lanes" for every word with arrivals, closed by "-1 0". Compile with -P for the parameters,
// and with -DFOCUS, -DSCOUTS, -DGATE or -DBOUNDED for a design that has them.
`timescale 1ns / 1ps
module frames;
  parameter BINNERS = 31;
  parameter READ_CLOCKS = 4;

  reg clk = 0, rst = 1, start = 0;
  reg [63:0] arrivals = 0, lanes;
  reg [31:0] setting[0:13], read_binner = 0;
  reg signed [63:0] word, due;
  integer file, pixels, i, fields;

  countfree_pixel pixel (
      .clk(clk), .rst(rst), .start(start), .cancel(1'b0), .advance(1'b1), .arrivals(arrivals),
      .read_pixel(1'b0), .read_binner(read_binner),
`ifdef GATE
      .gated(setting[10]),
`endif
`ifdef SCOUTS
      .reward(setting[11]),
`endif
`ifdef BOUNDED
      .gate_start(setting[12]), .gate_stop(setting[13]),
`endif
      .dead_ticks(setting[0]), .synchronous(setting[1]), .dither(setting[2]), .cycles(setting[3]),
      .laser_off(setting[4]), .stage_cycles(setting[5]), .stages(setting[6]),
      .doublings(setting[7]), .first_exponent(setting[8]), .most_halvings(setting[9])
  );

  task clock;
    begin
      #1 clk = 1;
      #1 clk = 0;
    end
  endtask

  initial begin
    if ($test$plusargs("vcd")) begin
      $dumpfile("frames.vcd");
      $dumpvars(0, pixel);
    end
    file = $fopen("stimulus.txt", "r");
    for (i = 0; i < 14; i = i + 1) begin
      fields = $fscanf(file, "%d", word);
      setting[i] = word;
    end
    fields = $fscanf(file, "%d", pixels);
    clock;
    rst = 0;
    repeat (pixels) begin
      start = 1;
      clock;
      start = 0;
      word = 0;
      fields = $fscanf(file, "%d %d", due, lanes);
      while (!pixel.done) begin
        arrivals = 0;
        if (pixel.sampling && due == word) begin
          arrivals = lanes;
          fields = $fscanf(file, "%d %d", due, lanes);
        end
        word = word + pixel.sampling;
        clock;
      end
      for (read_binner = 0; read_binner < BINNERS; read_binner = read_binner + 1) begin
        repeat (READ_CLOCKS) clock;
        if (read_binner == 0) $display("register %0d", pixel.detections);
        $display("register %0d", pixel.boundary);
      end
`ifdef FOCUS
      $display("register %0d\nregister %0d", pixel.window_start, pixel.lock_check);
`endif
`ifdef SCOUTS
      $display("register %0d\nregister %0d", pixel.score, pixel.window_start);
      $display("register %0d", pixel.window_cycle);
`endif
    end
    $finish;
  end
endmodule
