package Tables "Calls of the standard tables' C functions, which OpenModelica ships"
  class Line
    extends ExternalObject;
    function constructor
      input String tableName, fileName;
      input Real table[:, :];
      input Integer columns[:], smoothness, extrapolation;
      output Line line;
      external "C" line = ModelicaStandardTables_CombiTable1D_init2(fileName, tableName, table,
        size(table, 1), size(table, 2), columns, size(columns, 1), smoothness, extrapolation, 0)
        annotation(Library = {"ModelicaStandardTables", "ModelicaIO", "ModelicaMatIO", "zlib"});
    end constructor;
    function destructor
      input Line line;
      external "C" ModelicaStandardTables_CombiTable1D_close(line);
    end destructor;
  end Line;

  class Sheet
    extends ExternalObject;
    function constructor
      input String tableName, fileName;
      input Real table[:, :];
      input Integer smoothness, extrapolation;
      output Sheet sheet;
      external "C" sheet = ModelicaStandardTables_CombiTable2D_init2(fileName, tableName, table,
        size(table, 1), size(table, 2), smoothness, extrapolation, 0);
    end constructor;
    function destructor
      input Sheet sheet;
      external "C" ModelicaStandardTables_CombiTable2D_close(sheet);
    end destructor;
  end Sheet;

  function onLine
    input Line tableID;
    input Integer icol;
    input Real u;
    output Real y;
    external "C" y = ModelicaStandardTables_CombiTable1D_getValue(tableID, icol, u);
  end onLine;

  function onSheet
    input Sheet tableID;
    input Real u1, u2;
    output Real y;
    external "C" y = ModelicaStandardTables_CombiTable2D_getValue(tableID, u1, u2);
  end onSheet;

  model OneArgument
    parameter Integer smoothness, extrapolation;
    input Real u;
    output Real y = onLine(line, 1, u);
    parameter Line line = Line("NoName", "NoName", [0, 1; 1, 3; 1.5, 3.2; 3, 0; 4, -0.5; 6, 1], {2},
      smoothness, extrapolation);
  end OneArgument;

  model TwoArguments
    parameter Integer smoothness, extrapolation;
    input Real u;
    output Real y = onSheet(sheet, u, 5 - 0.8*u);
    parameter Sheet sheet = Sheet("NoName", "NoName", [0, 1, 2, 4; 0, 1, 5, 2; 2, 3, 0, 7; 5, 4, 4, 1],
      smoothness, extrapolation);
  end TwoArguments;

  model All
    input Real u;
    OneArgument lines[6, 3](smoothness = {fill(i, 3) for i in 1:6}, extrapolation = fill(1:3, 6),
      each u = u);
    TwoArguments sheets[2, 3](smoothness = {fill(i, 3) for i in {1, 3}},
      extrapolation = fill(1:3, 2), each u = u);
    parameter Line stored = Line("load", "load.txt", fill(0.0, 0, 2), {2}, 1, 2);
    output Real fromFile = onLine(stored, 1, u);
  end All;
end Tables;
